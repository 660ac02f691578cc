"""The perturbation series in one rate.

The method of characteristics inverts the operator of each state; Green functions and every order follow from that.
"""
