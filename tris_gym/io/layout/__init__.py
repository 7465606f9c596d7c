"""From a stored array with named axes to blocks of channels."""
