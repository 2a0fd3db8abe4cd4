"""Makes the weights of the pilot's network. It needs PyTorch, and is not part of the wheel."""
