"""The computation of each step for one imaging plane: the science of ``stages``, fed with raw frames."""
