<library path="safety_controller">
  <class name="safety_controller/SafetyFilter" type="safety_controller::SafetyFilter"
         base_class_type="controller_interface::ChainableControllerInterface">
    <description>Passes on the nearest efforts that keep the machine inside its limits.</description>
  </class>
</library>
