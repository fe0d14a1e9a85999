"""Package metadata. It lives here because colcon cannot read a [project] table."""

from glob import glob

from setuptools import find_packages, setup

NAME = "backup_cbf_ros"
TEST = ["hypothesis>=6.36", "pytest>=6.2.5", "setuptools"]
BAGS = ["rosbags>=0.11", "backports.zstd; python_version < '3.14'"]
# The C of the tick, and the templates of an export. An old setuptools takes no `**`.
C_FILES = [
    f"{folder}{'/*' * depth}.*"
    for folder in ("compiled/c", "compiled/templates", "export/templates")
    for depth in (1, 2, 3, 4)
]

setup(
    name=NAME,
    version="0.1.0",
    description="A safety filter that keeps a machine inside its position, effort and power limits",
    maintainer="Backupcbfros maintainers",
    maintainer_email="maintainers@users.noreply.backupcbfros.example",
    license="Apache-2.0",
    python_requires=">=3.10",
    packages=find_packages(include=[NAME, f"{NAME}.*"]),
    package_data={NAME: ["py.typed", "bundled/*.yaml", "bundled/*.urdf", *C_FILES]},
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{NAME}"]),
        (f"share/{NAME}", ["package.xml"]),
        (f"share/{NAME}/launch", glob("launch/*.launch.py")),
        (f"share/{NAME}/config", glob("config/*.yaml")),
    ],
    # Loose lower bounds, so that pip leaves a ROS distribution's own packages alone.
    install_requires=[
        "casadi>=3.6",
        "jinja2>=3",
        "matplotlib>=3.5",
        "numpy>=1.21",
        "osqp>=1.0.3,<1.2",
        "pyyaml>=5.4",
        "rich>=11",
        "scipy>=1.8",
        # Below 0.12.4 it cannot read `X | None`; below 0.17.5 it may take a Click that breaks it.
        "typer>=0.17.5",
    ],
    extras_require={
        "bags": BAGS,
        "daqp": ["daqp>=0.7"],
        # trimesh and pycollada read collision meshes, and an arm's model is fitted to a bag.
        "robots": ["pin>=3", "trimesh>=4", "pycollada>=0.7", *BAGS],
        "ros": [
            "ros-rclpy[fastrtps]",
            "ros-diagnostic-msgs",
            "ros-lifecycle-msgs",
            "ros-sensor-msgs",
            "ros-std-msgs",
            "ros-std-srvs",
        ],
        # colcon runs pytest only for a package that names it in an extra called `test`.
        "test": TEST,
        "dev": [
            *TEST,
            "import-linter",
            "mujoco",
            "mypy",
            "pytest-xdist",
            "ruff",
            "types-PyYAML",
        ],
    },
    entry_points={
        "console_scripts": [
            f"backup-cbf = {NAME}.cli.main:main",
            f"command_source = {NAME}.nodes.command_source:main",
            f"safety_filter = {NAME}.nodes.safety_filter:main",
            f"simulator = {NAME}.nodes.simulator:main",
        ],
    },
)
