package Equipment "The parts of a district's energy centre, in plain equations. All figures are invented."
  // Units are SI. A power is positive in the direction that its description names.
  type Power = Real(unit = "W");
  type Energy = Real(unit = "J", nominal = 1e9);
  type Temperature = Real(unit = "K", nominal = 300);
  type TemperatureDifference = Real(unit = "K");
  type MassFlow = Real(unit = "kg/s");
  type Conductance = Real(unit = "W/K");
  type Duration = Real(unit = "s");
  type Share = Real(unit = "1");

  constant Real cp(unit = "J/(kg.K)") = 4185 "Specific heat of water";
  constant Real rho(unit = "kg/m3") = 985 "Density of water";
  constant Temperature T0 = 273.15 "0 degC";
  constant Temperature T_room = T0 + 20 "In the plant room";

  function clip "x, held between two limits"
    input Real x, low, high;
    output Real y;
  algorithm
    y := min(max(x, low), high);
    annotation(Inline = true);
  end clip;

  partial model Heater "Draws water from the tank's bottom, and returns it hot to the top"
    parameter Temperature T_set "Supply temperature that its pump aims for";
    parameter Temperature T_cutOut "It locks out above this return temperature, until that is 5 K lower";
    parameter MassFlow m_max "Of its pump";
    input Temperature T_return;
    input Boolean fault "A trip, for scenarios";
    Power Q "Heat to the water";
    MassFlow m;
    Temperature T_supply;
    Real V(unit = "m3/s") = m / rho "At its heat meter";
    Boolean tooHot(start = false, fixed = true);
    Boolean ready = not (fault or tooHot);
  equation
    tooHot = T_return > T_cutOut or pre(tooHot) and T_return > T_cutOut - 5;
    // Once the pump is at its limit, the supply rises above its setpoint.
    T_supply = max(T_set, T_return + max(Q / (cp * m_max), 1));
    m = Q / (cp * (T_supply - T_return));
  end Heater;

  model Chp "A gas engine with a start sequence, and a block that has to warm up"
    extends Heater(T_set = T0 + 80, T_cutOut = T0 + 70, m_max = 8);
    parameter Power P_rated = 400e3;
    parameter Share minLoad = 0.5;
    parameter Duration startSequence = 200 "Purge, crank and synchronise";
    parameter Duration loading = 45 "Time constant of the load";
    parameter Power idleGas = 135e3 "Warm, at no load";
    parameter Real gasPerPower = 2.28 "Slope of the Willans line";
    parameter Share coldPenalty = 0.12 "More gas with the block at room temperature";
    parameter Share recovered = 0.76 "Of the waste heat; the rest leaves with the exhaust";
    parameter Real C(unit = "J/K") = 4e6 "Block, oil and cooling water";
    parameter Conductance UA = 220 "From the block to the room";
    parameter Temperature T_open = T0 + 80 "The block's thermostat begins to open";
    parameter Conductance G = 60e3 "More heat to the water for each K beyond that";
    input Boolean order "To run";
    input Share load "Setpoint, as a share of P_rated";
    Boolean running = order and ready "From the start of the sequence";
    Boolean synchronised;
    Power P "Electric output";
    Power P_gas "Gas input, by its lower heating value";
    Power Q_loss "To the exhaust and the room";
    Temperature T_block(start = T_room, fixed = true);
    Share warmth = clip((T_block - T_room) / (T_open - T_room), 0, 1);
    Energy E = C * (T_block - T_room);
    Integer status "Bit 0: ready, 1: running, 2: synchronised, 3: fault, 4: return too hot";
  protected
    discrete Duration orderedAt(start = 0, fixed = true);
    Share throttle(start = 0, fixed = true);
  equation
    when running then
      orderedAt = time;
    end when;
    synchronised = running and time >= orderedAt + startSequence;
    // A cold engine is held to 70 % of its rating.
    loading * der(throttle) = (if synchronised then clip(load, minLoad, 0.7 + 0.3 * warmth) else 0) - throttle;
    P = if synchronised then throttle * P_rated else 0;
    P_gas = if running then (idleGas + gasPerPower * P) * (1 + coldPenalty * (1 - warmth)) else 0;
    Q = if running then G * max(T_block - max(T_open, T_return), 0) else 0;
    Q_loss = (1 - recovered) * (P_gas - P) + UA * (T_block - T_room);
    C * der(T_block) = P_gas - P - Q - Q_loss;
    status = (if ready then 1 else 0) + (if running then 2 else 0) + (if synchronised then 4 else 0)
      + (if fault then 8 else 0) + (if tooHot then 16 else 0);
  end Chp;

  model HeatPump "An air-source heat pump, whose COP and capacity follow the air and the water"
    extends Heater(T_set = T0 + 76, T_cutOut = T0 + 62, m_max = 9);
    parameter Power Q_rated = 500e3 "With air at 7 degC and a return of 45 degC";
    parameter Share minLoad = 0.3;
    parameter Share quality = 0.53 "COP over Carnot's";
    parameter TemperatureDifference airPinch = 8, waterPinch = 4;
    parameter Share frostPenalty = 0.1 "Lost to defrosting, at its worst near 2 degC";
    parameter Power P_fans = 6e3;
    parameter Duration lag = 90 "Time constant of the compressor";
    input Boolean order "To run";
    input Share load "Setpoint, as a share of what it can give now";
    input Temperature T_air;
    Boolean running = order and ready;
    Temperature T_evaporator = T_air - airPinch;
    Temperature T_condenser = (T_return + T_set) / 2 + waterPinch "The mean over the water's glide";
    Share frost = 1 - frostPenalty * exp(-((T_air - T0 - 2) / 4) ^ 2);
    Real cop = quality * frost * T_condenser / max(T_condenser - T_evaporator, 25) "Without the fans";
    Power Q_max "Falls with the density of the suction gas, and with a warm return";
    Power P "Electric input";
    Power Q_air "Heat from the air";
  protected
    Share speed(start = 0, fixed = true);
  equation
    Q_max = Q_rated * frost * min(1 + 0.025 * (T_air - T0 - 7), 1.2) * (1 - 0.006 * (T_return - T0 - 45));
    lag * der(speed) = (if running then clip(load, minLoad, 1) else 0) - speed;
    Q = if running then speed * Q_max else 0;
    P = if running then Q / cop + P_fans else 0;
    Q_air = Q - P;
  end HeatPump;

  model Boiler "A gas boiler for the peaks. Its thermostat fires it if the tank's top gets cold"
    extends Heater(T_set = T0 + 80, T_cutOut = T0 + 75, m_max = 20);
    parameter Power Q_rated = 1500e3;
    parameter Share minLoad = 0.1;
    parameter Duration lag = 60 "Time constant of burner and water";
    parameter Temperature T_on = T0 + 68, T_off = T0 + 72 "Of the thermostat";
    input Boolean order "To run";
    input Power Q_set;
    input Temperature T_top;
    Boolean thermostat(start = false, fixed = true);
    Boolean running = (order or thermostat) and ready;
    Share efficiency = clip(0.95 - 0.002 * (T_return - T0 - 40), 0.88, 0.97) - 0.02 * firing
      "A cold return condenses more of the flue gas";
    Power P_gas "Gas input, by its lower heating value";
    Power Q_loss "To the flue";
  protected
    Share firing(start = 0, fixed = true);
    Share asked = max(if order then Q_set / Q_rated else 0, if thermostat then (T_off - T_top) / 8 else 0);
  equation
    thermostat = T_top < T_on or pre(thermostat) and T_top < T_off;
    lag * der(firing) = (if running then clip(asked, minLoad, 1) else 0) - firing;
    Q = if running then firing * Q_rated else 0;
    P_gas = Q / efficiency;
    Q_loss = P_gas - Q;
  end Boiler;

  model Tank "A buffer tank in layers of equal volume. Layer 1 is the top"
    parameter Integer n = 10;
    parameter Real volume(unit = "m3") = 100;
    parameter Conductance UA = 90 "To the air, of the whole shell";
    parameter Conductance G_still = 400 "Between two layers: water, wall and eddies";
    parameter Duration overturn = 120 "In which a layer mixes with a colder one above it";
    parameter Temperature T_start[n] = T0 .+ {78, 78, 78, 76, 68, 54, 46, 44, 44, 44};
    input MassFlow m_charge "Enters the top, and leaves the bottom";
    input Power H_charge "m cp T of what enters the top";
    input MassFlow m_draw "Leaves the top, and comes back to the bottom";
    input Temperature T_back, T_air;
    Temperature T[n](start = T_start, each fixed = true);
    Power Q_loss = UA * (sum(T) / n - T_air);
    Energy E = C * sum(T .- T_room);
  protected
    parameter Real C(unit = "J/K") = rho * cp * volume / n "Of one layer";
    MassFlow m_down = m_charge - m_draw;
    Power H[n + 1] "Down through the top of each layer, and out through the bottom";
  equation
    H[1] = H_charge - m_draw * cp * T[1];
    for i in 2:n loop
      // Flow carries the temperature of the layer that it leaves; then conduction, and buoyancy.
      H[i] = cp * (max(m_down, 0) * T[i - 1] + min(m_down, 0) * T[i])
        + G_still * (T[i - 1] - T[i]) + C / overturn * min(T[i - 1] - T[i], 0);
    end for;
    H[n + 1] = m_charge * cp * T[n] - m_draw * cp * T_back;
    for i in 1:n loop
      C * der(T[i]) = H[i] - H[i + 1] - UA / n * (T[i] - T_air);
    end for;
  end Tank;

  model HeatNetwork "A heat load behind a mixing valve. It lacks heat if the tank's top is too cold"
    input Power demand;
    input Temperature T_top, T_air;
    Temperature T_needed = T0 + clip(63 - 0.3 * (T_air - T0), 60, 66) "The heating curve";
    Temperature T_return = T0 + clip(44 - 0.15 * (T_air - T0), 42, 46);
    MassFlow m "From the tank";
    Power Q "Heat served";
    Power Q_lacking;
  equation
    // With the valve wide open, the flow is that which the heating curve would need.
    m = demand / (cp * (max(T_top, T_needed) - T_return));
    Q = m * cp * (T_top - T_return);
    Q_lacking = m * cp * max(T_needed - T_top, 0);
  end HeatNetwork;

  model Battery "Cells and an inverter. Losses grow with the power, which tapers near full and empty"
    parameter Energy capacity = 400 * 3.6e6;
    parameter Power P_rated = 200e3;
    parameter Power standby = 400;
    parameter Share linearLoss = 0.02, squareLoss = 0.035 "Each as a share of P_rated, at P_rated";
    parameter Share taper = 0.1 "The part of the capacity, at each end, in which the power falls to 0";
    parameter Share soc_start = 0.5;
    input Power P_set;
    Power P "Discharge, at the terminals";
    Power Q_loss;
    Energy E(start = soc_start * capacity, fixed = true);
    Share soc = E / capacity;
  equation
    P = clip(P_set, -P_rated * clip((1 - soc) / taper, 0, 1), P_rated * clip(soc / taper, 0, 1));
    Q_loss = standby * clip(soc / taper, 0, 1) + linearLoss * abs(P) + squareLoss * P ^ 2 / P_rated;
    der(E) = -P - Q_loss;
  end Battery;

  model Pv "Modules that lose power as they warm, and an inverter"
    parameter Power P_peak = 600e3, P_inverter = 500e3;
    parameter Share losses = 0.11 "Dirt, cables and the inverter";
    input Real irradiance(unit = "W/m2") "On the modules";
    input Temperature T_air;
    Temperature T_cell = T_air + 0.03 * irradiance;
    Power P "Electric output";
  equation
    P = clip(P_peak * irradiance / 1000 * (1 - 0.0037 * (T_cell - T0 - 25)) * (1 - losses), 0, P_inverter);
  end Pv;

  model GridConnection "It takes whatever is left: its limit is a contract, and no fuse"
    input Power P "Import";
    Energy imported(start = 0, fixed = true), exported(start = 0, fixed = true) "Its meter's counters";
  equation
    der(imported) = max(P, 0);
    der(exported) = max(-P, 0);
  end GridConnection;

  function ripple "An irregular wave within -1 and 1, of three sines whose periods share no multiple"
    input Duration t, period;
    output Real y;
  protected
    Real angle = 6.283185307179586 * t / period;
  algorithm
    y := (sin(angle) + sin(angle * sqrt(2) + 1) + sin(angle / sqrt(7) + 2)) / 3;
  end ripple;
end Equipment;
