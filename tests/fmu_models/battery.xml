<fmiModelDescription fmiVersion="3.0" modelName="battery" instantiationToken="battery">
  <CoSimulation modelIdentifier="battery" fixedInternalStepSize="0.5"/>
  <TypeDefinitions>
    <EnumerationType name="Wiring"><Item name="double" value="1"/><Item name="single" value="2"/></EnumerationType>
  </TypeDefinitions>
  <DefaultExperiment startTime="100"/>
  <ModelVariables>
    <Int16 name="set" valueReference="0" causality="input" start="0"/>
    <Float32 name="power" valueReference="1" causality="output" unit="kW"><Alias name="P"/></Float32>
    <Float64 name="racks" valueReference="2" initial="exact" start="10 10"><Dimension start="2"/></Float64>
    <Enumeration name="wiring" valueReference="3" declaredType="Wiring" causality="parameter" variability="tunable" start="1"/>
    <UInt32 name="steps" valueReference="4" causality="output"/>
    <UInt32 name="discard_at" valueReference="5" causality="parameter" start="4294967295"/>
    <UInt32 name="end_at" valueReference="6" causality="parameter" start="4294967295"/>
    <Boolean name="enabled" valueReference="7" causality="input" start="true"/>
  </ModelVariables>
  <ModelStructure/>
</fmiModelDescription>
