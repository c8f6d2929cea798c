component trueway_sim "A crooked slide, a workpiece, reference pieces and probes, for a simulated machine";
description """
The tool and the probes point down Z. The slide's error is a sum of waves along X and along Y, positive
toward the work. The probes are in range with Z at 5 mm, and the tool meets the stock at Z = 0.
""";

pin in float x "Motor position, in machine units";
pin in float y;
pin in float z;
pin in float u "The reference stage's motor";
pin in bit valve "Shifts the reference piece by stroke-mm, as an air cylinder would";
pin in bit cutting;
pin in bit jammed "The cylinder does not move";
pin in bit blinded "The first probe is out of range, and the touch probe dead";
pin out bit seated "The cylinder is at either end";
pin out float probe#[8] "Readings in micrometres";
pin out bit touched "A touch probe on the straight edge, or on the workpiece";
pin out float x_mm;
pin out float y_mm;
pin out float z_um "Motor position, less what the lost motion takes";
pin out float slide_um "The true error of the slide";
pin out float side_um "Its true error toward a side face, which is down Y, at Y = 0";

param rw float units_per_mm = 1.0;
param rw float noise_um = 0.4 "Of one sample";
param rw float stroke_mm = 5.0;
param rw float lost_um "How far the Z motor turns, after it reverses, before the axis moves";
param rw float probe_height_mm = 5.0 "The Z motor's position with the probes in mid-range";
param rw float sway_um "Amplitude of that error, which is one wave along X";
param rw float sway_mm = 170.0;
param rw float spring_um "How far a hard spot in the work lifts the tool, at each cut";
param rw float spring_mm "Where that is along X. It is 40 mm long.";
param rw float wave#_um[6] "Amplitude. Waves 0 to 2 run along X, and 3 to 5 along Y.";
param rw float wave#_mm[6] = 100.0 "Length";
param rw float wave#_rad[6] "Phase";
param rw s32 sees#[8] "0 workpiece, 1 the surface facing it, 2 reference from the head, 3 and 4 from the X and Y tables, 5 the side face, 6 reference from the side, 7 whatever the touch probe would meet";
param rw float offset#_mm[8];
param rw s32 edge_side "1: a straight edge lies down Z from the probe. -1: it is turned over, and lies up Z. 0: there is none";
param rw float edge_height_mm "The Z motor's position at which the probe meets it";
param rw float edge_start_mm "The X motor's position at its own 0";
param rw float edge_urad "Its slope, as it was set down";
param rw float part_y_mm = 1e9 "Within 5 mm of this Y, the probe meets the workpiece instead";
param rw float scatter_um = 0.5 "Of the point at which the touch probe trips";

option singleton yes;
function _;
license "GPL";
;;
#include <rtapi_math.h>

#define FIRST_MM -50.0
#define CELL_MM 0.25
#define CELLS 2000
#define SATURATED_UM 1000.0
#define STROKE_S 0.3
#define RELEASE_UM 10.0

static double stock_um[CELLS];

static double wave(double position_mm, double size, double length_mm, double phase) {
    return size * sin(2 * M_PI * position_mm / length_mm + phase);
}

static double uniform(void) {
    static rtapi_u64 state = 88172645463325252ULL;
    state ^= state << 13;
    state ^= state >> 7;
    state ^= state << 17;
    return ((state >> 11) + 0.5) / 9007199254740992.0;
}

static double gaussian(void) { return sqrt(-2 * log(uniform())) * cos(2 * M_PI * uniform()); }

static double cell_at(double position_mm) {
    return fmin(fmax((position_mm - FIRST_MM) / CELL_MM, 0), CELLS - 2);
}

static double workpiece_um(double position_mm) {
    double at = cell_at(position_mm);
    int i = at;
    return stock_um[i] + (at - i) * (stock_um[i + 1] - stock_um[i]);
}

static void cut(double from, double from_um, double to, double to_um) {
    int i;
    if (from == to) return;
    for (i = ceil(fmin(from, to)); i <= fmax(from, to); i++)
        stock_um[i] = fmin(stock_um[i], from_um + (to_um - from_um) * (i - from) / (to - from));
}

FUNCTION(_) {
    static int stocked;
    static double last_cell, last_tool_um, stroke, trips_um;
    double error_um[2] = {0, 0}, motor_um = 1000 * z / units_per_mm, shift_mm, head_um, tool_um, along_mm, met_um;
    int i;

    for (; stocked < CELLS; stocked++)
        stock_um[stocked] = wave(FIRST_MM + stocked * CELL_MM, 3, 130, 0.5);
    x_mm = x / units_per_mm;
    y_mm = y / units_per_mm;
    z_um = fmin(fmax(z_um, motor_um - lost_um / 2), motor_um + lost_um / 2);
    for (i = 0; i < 6; i++)
        error_um[i / 3] += wave(i < 3 ? x_mm : y_mm, wave_um(i), wave_mm(i), wave_rad(i));
    slide_um = error_um[0] + error_um[1];

    side_um = wave(x_mm, sway_um, sway_mm, 0.3);

    tool_um = z_um - slide_um;
    if (fabs(x_mm - spring_mm) < 20) tool_um += spring_um * (1 + cos(M_PI * (x_mm - spring_mm) / 20)) / 2;
    if (cutting) cut(last_cell, last_tool_um, cell_at(x_mm), tool_um);
    last_cell = cell_at(x_mm);
    last_tool_um = tool_um;

    if (!jammed) stroke = fmin(fmax(stroke + (valve ? fperiod : -fperiod) / STROKE_S, 0), 1);
    seated = stroke == 0 || stroke == 1;
    shift_mm = u / units_per_mm + stroke * stroke_mm;

    head_um = slide_um - (z_um - 1000 * probe_height_mm);
    along_mm = x_mm - edge_start_mm;
    met_um = wave(along_mm, 3, 400, 0.2) + wave(along_mm, 1.5, 110, 1) + edge_urad * along_mm / 1000
        + edge_side * (slide_um - z_um + 1000 * edge_height_mm);
    if (fabs(y_mm - part_y_mm) < 5) met_um = workpiece_um(x_mm) + head_um;
    if (touched && met_um < trips_um - RELEASE_UM) {
        touched = 0;
        trips_um = scatter_um * gaussian();
    }
    if (met_um > trips_um) touched = 1;
    if (blinded || !edge_side) touched = 0;
    for (i = 0; i < 8; i++) {
        double spot_mm = (sees(i) == 4 ? y_mm : x_mm) + offset_mm(i), reading_um;
        double reference_um = wave(spot_mm + shift_mm, 2, 90, i) + wave(spot_mm + shift_mm, 1, 37, 1);
        switch (sees(i)) {
            case 0: reading_um = workpiece_um(spot_mm) + head_um; break;
            case 1: reading_um = wave(spot_mm, 2, 170, 2) - head_um; break;
            case 2: reading_um = reference_um + head_um; break;
            case 5: reading_um = wave(spot_mm, 2, 110, 1) + side_um - 1000 * y_mm; break;
            case 6: reading_um = reference_um + side_um - 1000 * y_mm; break;
            case 7: reading_um = met_um; break;
            default: reading_um = reference_um + error_um[sees(i) == 4];
        }
        reading_um += 7.0 * i - 20 + noise_um * gaussian();
        probe(i) = fmin(fmax(reading_um, -SATURATED_UM), SATURATED_UM);
    }
    if (blinded) probe(0) = SATURATED_UM;
}
