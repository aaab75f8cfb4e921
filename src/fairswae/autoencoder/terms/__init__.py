"""The terms of the loss, and the step that they see."""
