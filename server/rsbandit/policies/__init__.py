"""The policies, and the learner that runs one."""
