"""From a plant's log to advice for each class of equipment, and figures for each system."""
