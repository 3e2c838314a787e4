"""The fused kernel that computes the exact probability of enough hits."""
