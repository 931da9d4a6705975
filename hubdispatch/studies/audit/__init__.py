"""What a plant did by its meters, beside what the controller would have done."""
