"""The public calls that read simulations, fit the model to them, and validate it against them."""
