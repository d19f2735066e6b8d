"""The endogenous switching regression with unobserved separation."""
