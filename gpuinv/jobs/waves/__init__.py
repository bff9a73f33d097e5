"""What the model, fwi and rtm jobs share."""
