"""The stage that trains the GAN post-filter, against discriminators, on lossless speech."""
