(* The PLC's half of a loop that ffrt controls. Call it in every scan, after your own PID.

   It gives ffrt the actuator only while the operator has enabled that and ffrt's heartbeat moves.
   Falling back clears Enable, so nothing that ffrt sends afterwards can take the actuator again. *)
FUNCTION_BLOCK FfrtHandover
VAR_INPUT
    Heartbeat : INT;            (* ffrt's link.heartbeat *)
    Ready : BOOL := TRUE;       (* the loop's ready, if it has one *)
    Watchdog : TIME := T#1S;    (* the loop's timeout *)
    PidOutput : REAL;           (* your own controller's output *)
    Low : REAL := 0.0;
    High : REAL := 100.0;
END_VAR
VAR_IN_OUT
    Enable : BOOL;              (* the loop's enable: the operator sets it once, and never holds it *)
    Command : REAL;             (* the loop's output *)
END_VAR
VAR_OUTPUT
    Actuator : REAL;            (* to the valve; also the loop's readback *)
    Track : BOOL;               (* while TRUE, your PID must follow Actuator *)
    Healthy : BOOL;             (* for the operator: ffrt could take over *)
    DeviceBeat : INT;           (* ffrt's link.device_beat *)
END_VAR
VAR
    Silence : TON;
    LastBeat : INT;
    Started : BOOL;
    Alive : BOOL;
END_VAR

    IF NOT Started THEN         (* what memory held before this start is no heartbeat *)
        LastBeat := Heartbeat;
        Started := TRUE;
    END_IF;
    Silence(IN := Heartbeat = LastBeat, PT := Watchdog);
    Alive := (Alive OR Heartbeat <> LastBeat) AND NOT Silence.Q;
    LastBeat := Heartbeat;
    DeviceBeat := (DeviceBeat MOD 32767) + 1;

    (* A NaN fails both comparisons. *)
    Healthy := Alive AND Ready AND Command >= -1.0E30 AND Command <= 1.0E30;
    Enable := Enable AND Healthy;

    IF Enable AND Track THEN
        Actuator := LIMIT(Low, Command, High);
    ELSE
        (* In the scan of either change the actuator stays, and what ffrt sent before is forgotten. *)
        IF NOT Enable AND NOT Track THEN
            Actuator := LIMIT(Low, PidOutput, High);
        END_IF;
        Command := Actuator;
    END_IF;
    Track := Enable;
END_FUNCTION_BLOCK
