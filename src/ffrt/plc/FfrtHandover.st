(* The PLC's half of a loop that ffrt controls. Call it in every scan, after your own PID.

   It gives ffrt the actuator only while the operator has enabled that and ffrt's heartbeat moves.
   Falling back clears Enable, so nothing that ffrt sends afterwards can take the actuator again. *)
FUNCTION_BLOCK FfrtHandover
VAR_INPUT
    Heartbeat : INT;            (* ffrt's link.heartbeat *)
    Ready : BOOL := TRUE;       (* the loop's ready, if it has one *)
    Watchdog : TIME := T#1S;    (* the loop's timeout *)
    MostBeats : INT := 20;      (* the same in ffrt's periods *)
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
    Jump : INT;
    BeatsSinceDrop : INT;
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
    IF Track THEN
        BeatsSinceDrop := 0;
    ELSE                        (* by its second beat ffrt has seen the drop, and will start afresh *)
        BeatsSinceDrop := MIN(BeatsSinceDrop + MIN(Jump, 1), 2);
    END_IF;
    DeviceBeat := (DeviceBeat MOD 32767) + 1;

    Healthy := Alive AND Ready AND (Track OR BeatsSinceDrop = 2);
    (* A NaN fails both comparisons. *)
    Healthy := Healthy AND Command >= -1.0E30 AND Command <= 1.0E30;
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
