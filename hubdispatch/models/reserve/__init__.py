"""Reserve: power that is kept free, so that it can be delivered when it is called."""
