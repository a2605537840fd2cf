"""`DelayModel`, `Fit` and the functions that join the layers below."""
