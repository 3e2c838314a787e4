"""This package holds the public calls. They join the other packages, and write their results into stores."""
