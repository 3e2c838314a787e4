"""Readers for the output of shower simulations (CoREAS) and of antenna simulations (NEC-2, or tables)."""
