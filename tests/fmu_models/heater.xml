<fmiModelDescription fmiVersion="2.0" modelName="heater" guid="heater" numberOfEventIndicators="1">
  <ModelExchange modelIdentifier="heater"/>
  <ModelVariables>
    <ScalarVariable name="E" valueReference="0" initial="exact"><Real start="50" unit="kW.h"/></ScalarVariable>
    <ScalarVariable name="der(E)" valueReference="1"><Real derivative="1"/></ScalarVariable>
    <ScalarVariable name="set" valueReference="2" causality="input"><Real start="0" unit="kW"/></ScalarVariable>
    <ScalarVariable name="Q" valueReference="3"><Real unit="kW"/></ScalarVariable>
    <ScalarVariable name="limit" valueReference="4" causality="parameter" variability="fixed"><Real start="1e9"/></ScalarVariable>
    <ScalarVariable name="draw_at" valueReference="5" causality="parameter" variability="fixed"><Real start="1e9"/></ScalarVariable>
    <ScalarVariable name="events" valueReference="7"><Real/></ScalarVariable>
    <ScalarVariable name="step_events" valueReference="8"><Real/></ScalarVariable>
    <ScalarVariable name="fail_at" valueReference="9" causality="parameter" variability="fixed"><Real start="1e9"/></ScalarVariable>
    <ScalarVariable name="end_at" valueReference="10" causality="parameter" variability="fixed"><Real start="1e9"/></ScalarVariable>
  </ModelVariables>
  <ModelStructure><Derivatives><Unknown index="2"/></Derivatives></ModelStructure>
</fmiModelDescription>
