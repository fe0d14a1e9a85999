"""rosbag2 folders and files. Only these modules need `rosbags`, and they import it late."""
