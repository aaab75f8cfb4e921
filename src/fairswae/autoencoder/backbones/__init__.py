"""The frozen, pretrained network whose features the loss, the encoder and the critic share."""
