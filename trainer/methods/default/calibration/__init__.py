"""Calibration of the model to a survey. Each stage takes a `Knowledge` and returns another.

The data              samples, visits, knowledge
The steps of EM       smoother, strides, em
The first visit       founding, offsets, pose_review, poses, beamforming
The other visits      boots, changes, following
The whole, and after  course, local, memory
"""
