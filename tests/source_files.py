"""Small synthetic files in MATPOWER's and RTS-GMLC's formats."""

# Three buses in a ring of equal reactances. The cheap unit stands at bus 1, and the load at bus 3.
MATPOWER = """\
function mpc = ring
%% A synthetic case; it's made for tests
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
	1	3	0	0	0	0	1	1	0	230	1	1.1	0.9;
	2	2	0	0	0	0	1	1	0	230	1	1.1	0.9;
	3	1	85	0	5	0	1	1	0	230	1	1.1	0.9;
];
mpc.gen = [
	1	0	0	0	0	1	100	1	200	0;
	3	0	0	0	0	1	100	1	200	0;
	3	0	0	0	0	1	100	0	200	0;
];
mpc.branch = [
	1	2	0	0.1	0	0	0	0	0	0	1	-360	360;
	2	3	0	0.1	0	0	0	0	0	0	1	0	0;
	1	3	0	0.1	0	40	0	0	0	0	1	-360	360;
];
mpc.gencost = [
	2	0	0	3	0	10	7	0;
	1	0	0	2	0	0	100	3000;
	2	0	0	2	1	999	0	0;
];
"""

_GEN = (
    "GEN UID,Bus ID,Unit Type,Category,PMax MW,PMin MW,Min Down Time Hr,Min Up Time Hr,Ramp Rate MW/Min,"
    "Start Time Cold Hr,Start Time Warm Hr,Start Time Hot Hr,Start Heat Cold MBTU,Start Heat Warm MBTU,"
    "Start Heat Hot MBTU,Non Fuel Start Cost $,Fuel Price $/MMBTU,Output_pct_0,Output_pct_1,HR_avg_0,"
    "HR_incr_1,VOM,Pump Load MW,Storage Roundtrip Efficiency\n"
    "coal,1,STEAM,Coal,100,40,2,1,1.5,8,2,1,300,200,100,10,2.5,0.4,1,12000,9000,1,0,0\n"
    "wind,2,WIND,Wind,50,0,0,0,50,0,0,0,0,0,0,0,0,0,0,0,0,0,0,0\n"
    "battery,2,STORAGE,Storage,10,0,0,0,10,0,0,0,0,0,0,0,0,0,0,0,0,0,8,85\n"
)
RTS_GMLC = {
    "SourceData/bus.csv": "Bus ID,Area,MW Load,lat,lng\n1,1,10,33.5,-113.5\n2,1,30,34,-114\n3,2,5,35,-115\n",
    "SourceData/gen.csv": _GEN,
    "SourceData/branch.csv": (
        "UID,From Bus,To Bus,X,Cont Rating,STE Rating,Tr Ratio\nA1,1,2,0.1,175,200,0\nA2,2,3,0.2,90,99,1.05\n"
    ),
    "SourceData/dc_branch.csv": "UID,From Bus,To Bus,MW Load\nDC1,1,3,20\n",
    "SourceData/storage.csv": (
        "GEN UID,Storage,Max Volume GWh,Initial Volume GWh,position\n"
        "battery,top,0.03,0.01,head\nbattery,bottom,0.03,0.02,tail\n"
    ),
    "SourceData/reserves.csv": (
        "Reserve Product,Timeframe (sec),Requirement (MW),Eligible Regions,"
        "Eligible Device SubCategories,Direction\n"
        'Spin,600,6,1,"(Coal,Wind)",Up\nReg,300,9,"(1,2)",(Coal),Down\n'
    ),
    "SourceData/timeseries_pointers.csv": (
        "Simulation,Category,Object,Parameter,Scaling Factor,Data File\n"
        "DAY_AHEAD,Area,1,MW Load,77,../timeseries_data_files/LOAD/load.csv\n"
        "DAY_AHEAD,Area,2,MW Load,77,../timeseries_data_files/LOAD/load.csv\n"
        "DAY_AHEAD,Generator,wind,PMax MW,77,../timeseries_data_files/Load/load.csv\n"
        "DAY_AHEAD,Reserve,Reg,Requirement,1,../timeseries_data_files/Load/reg.csv\n"
        "REAL_TIME,Area,1,MW Load,1,../timeseries_data_files/Load/absent.csv\n"
    ),
    "timeseries_data_files/Load/load.csv": (
        "Year,Month,Day,Period,1,2,wind\n2020,3,1,1,80,12.5,20.5\n2020,3,1,2,100,10,5\n"
    ),
    "timeseries_data_files/Load/reg.csv": "Year,Month,Day,1,2\n2020,3,1,3,4\n",
}


def write_folder(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder
