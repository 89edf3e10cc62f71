"""What follows a batch: the counterparts, over arrays of fits, of the modules one level up."""
