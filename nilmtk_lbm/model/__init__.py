"""What a trained model holds, and the parameters that users set."""
