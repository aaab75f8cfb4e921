"""What is done with codes between the encoder and the decoder."""
