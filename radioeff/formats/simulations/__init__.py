"""Output of shower and antenna simulations."""
