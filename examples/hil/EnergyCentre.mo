model EnergyCentre "An invented district's plant: three heaters on one tank, a battery, PV and a grid"
  import Equipment.*;

  // Hourly means of the weather and the loads
  input Temperature T_air(start = 278.15);
  input Real irradiance(unit = "W/m2", start = 0) "On the modules";
  input Power heatDemand(start = 0), powerDemand(start = 0);

  // Setpoints
  input Boolean chpOrder(start = false), heatPumpOrder(start = false), boilerOrder(start = false);
  input Share chpLoad(start = 0), heatPumpLoad(start = 0);
  input Power boilerSet(start = 0), batterySet(start = 0);

  // Trips, for scenarios
  input Boolean chpFault(start = false), heatPumpFault(start = false), boilerFault(start = false);

  parameter Real heatingValue(unit = "J/m3") = 36e6 "The lower one, of the gas";
  parameter Power P_compressor = 60e3 "A workshop's, which runs for some minutes now and then";

  Chp chp(order = chpOrder, load = chpLoad, fault = chpFault, T_return = T_bottom);
  HeatPump heatPump(order = heatPumpOrder, load = heatPumpLoad, fault = heatPumpFault,
    T_return = T_bottom, T_air = T_air);
  Boiler boiler(order = boilerOrder, Q_set = boilerSet, fault = boilerFault,
    T_return = T_bottom, T_top = tank.T[1]);
  Tank tank(
    m_charge = chp.m + heatPump.m + boiler.m,
    H_charge = cp * (chp.m * chp.T_supply + heatPump.m * heatPump.T_supply + boiler.m * boiler.T_supply),
    m_draw = network.m, T_back = network.T_return, T_air = T_air);
  Battery battery(P_set = batterySet);
  GridConnection grid(P = P_load + heatPump.P - chp.P - pv.P - battery.P);

  // Within the hour, the loads and the sun stray from their means in ways that no forecast knows.
  HeatNetwork network(demand = heatDemand * (1 + 0.15 * ripple(time, 2900)), T_top = tank.T[1], T_air = T_air);
  Pv pv(irradiance = irradiance * (1 + 0.25 * ripple(time, 1300)), T_air = T_air);
  Power P_load = powerDemand * (1 + 0.05 * ripple(time, 700)) + (if ripple(time, 5300) > 0.7 then P_compressor else 0);

  Temperature T_bottom = tank.T[tank.n];
  Real gasMeter(unit = "m3", start = 0, fixed = true) "The CHP unit's";

  // The first law, around the whole plant
  Energy supplied(start = 0, fixed = true) "Gas, sun and heat from the air";
  Energy spent(start = 0, fixed = true) "Loads and losses";
  Energy stored = tank.E + chp.E + battery.E;
  parameter Energy stored_start(fixed = false);
  Energy residual = supplied + grid.imported - grid.exported - spent - (stored - stored_start);
initial equation
  stored_start = stored;
equation
  der(gasMeter) = chp.P_gas / heatingValue;
  der(supplied) = chp.P_gas + boiler.P_gas + pv.P + heatPump.Q_air;
  der(spent) = network.Q + P_load + chp.Q_loss + boiler.Q_loss + tank.Q_loss + battery.Q_loss;
end EnergyCentre;
