"""Up to three components, planned on the joint of their beliefs."""
