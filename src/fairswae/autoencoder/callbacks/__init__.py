"""The callbacks that `FairSWAE` adds to a Trainer."""
