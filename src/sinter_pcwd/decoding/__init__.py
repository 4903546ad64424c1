"""The way from shots to answers that all algorithms share."""
