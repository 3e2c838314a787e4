"""The public calls that join the other rooms, and write their results into stores."""
