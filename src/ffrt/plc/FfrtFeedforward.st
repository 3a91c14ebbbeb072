(* The PLC's half of a loop with feedback = { kind = "external" }: your PID stays in control, and ffrt
   adds feedforward. Call it in every scan, after your PID, and wire the PID to the outputs below.

   When ffrt drops out, its last values pass into your PID's integral, so the actuator does not move.
   That clears Enable, so nothing that ffrt sends afterwards is used. *)
FUNCTION_BLOCK FfrtFeedforward
VAR_INPUT
    Heartbeat : INT;            (* ffrt's link.heartbeat *)
    Ready : BOOL := TRUE;       (* the loop's ready, if it has one *)
    Watchdog : TIME := T#1S;    (* the loop's timeout *)
    MostBeats : INT := 20;      (* the same in ffrt's periods *)
    PidOutput : REAL;
    Low : REAL := 0.0;
    High : REAL := 100.0;
END_VAR
VAR_IN_OUT
    Enable : BOOL;              (* the loop's enable: set it once; clear it whenever your PID leaves auto *)
    Feedforward : REAL;         (* the loop's output *)
    Correction : REAL;          (* the loop's correction *)
END_VAR
VAR_OUTPUT
    Actuator : REAL;            (* to the valve *)
    Applied : REAL;             (* the loop's readback: how much of the feedforward fitted *)
    PidCorrection : REAL;       (* subtract this from your PID's measurement *)
    PidLow : REAL := -1.0E30;   (* your PID's output limits; wide open until the first call *)
    PidHigh : REAL := 1.0E30;
    Track : BOOL;               (* while TRUE, for one scan, your PID must follow Actuator *)
    Healthy : BOOL;             (* for the operator: ffrt could join in *)
    DeviceBeat : INT;           (* ffrt's link.device_beat *)
END_VAR
VAR
    Silence : TON;
    LastBeat : INT;
    Started : BOOL;
    Alive : BOOL;
    Jump : INT;
    BeatsSinceDrop : INT;
    Active : BOOL;
END_VAR

    IF NOT Started THEN         (* what memory held before this start is no heartbeat *)
        LastBeat := Heartbeat;
        Started := TRUE;
    END_IF;
    Jump := ABS(Heartbeat - LastBeat);
    LastBeat := Heartbeat;
    Silence(IN := Jump = 0, PT := Watchdog);
    Alive := (Alive OR Jump > 0) AND NOT Silence.Q;
    IF Jump > MostBeats AND Jump < 32767 - MostBeats THEN
        Enable := FALSE;        (* this program stood still while ffrt went on, or ffrt has restarted *)
    END_IF;
    IF Active THEN
        BeatsSinceDrop := 0;
    ELSE                        (* by its second beat ffrt has seen the drop, and will start afresh *)
        BeatsSinceDrop := MIN(BeatsSinceDrop + MIN(Jump, 1), 2);
    END_IF;
    DeviceBeat := (DeviceBeat MOD 32767) + 1;

    Healthy := Alive AND Ready AND (Active OR BeatsSinceDrop = 2);
    (* A NaN fails the comparison. *)
    Healthy := Healthy AND ABS(Feedforward) <= 1.0E30 AND ABS(Correction) <= 1.0E30;
    Enable := Enable AND Healthy;

    IF NOT (Enable AND Active) THEN     (* both start from 0, whatever ffrt sent before *)
        Feedforward := 0.0;
        Correction := 0.0;
    END_IF;
    Track := Active AND NOT Enable;
    Active := Enable;

    IF Track THEN
        Applied := 0.0;
    ELSE
        Actuator := LIMIT(Low, PidOutput + Feedforward, High);
        Applied := Actuator - PidOutput;
    END_IF;
    PidCorrection := Correction;

    (* The limits only widen: the PID can always reach both ends, and a brief peak does not drag it. *)
    PidLow := Low - MAX(Feedforward, 0.0);
    PidHigh := High - MIN(Feedforward, 0.0);
END_FUNCTION_BLOCK
