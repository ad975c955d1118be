package laptop

import (
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"testing/fstest"
	"unsafe"
)

// sysfs makes a class folder from lines such as "BAT0 type=Battery capacity=7".
func sysfs(supplies ...string) fstest.MapFS {
	class := fstest.MapFS{}
	for _, line := range supplies {
		words := strings.Fields(line)
		for _, attribute := range words[1:] {
			name, value, _ := strings.Cut(attribute, "=")
			class[words[0]+"/"+name] = &fstest.MapFile{Data: []byte(strings.ReplaceAll(value, "_", " ") + "\n")}
		}
	}
	return class
}

func TestLinuxBatteryIsLowOnlyWhenTheComputerRunsOnLittle(t *testing.T) {
	const (
		draining = "BAT0 type=Battery present=1 status=Discharging "
		mouse    = "hidpp_battery_0 type=Battery scope=Device status=Discharging capacity=5"
	)
	for name, c := range map[string]struct {
		class fstest.MapFS
		low   bool
	}{
		"a desktop":                {sysfs(), false},
		"a desktop's flat mouse":   {sysfs(mouse), false},
		"a desktop's UPS":          {sysfs("ups type=UPS status=Discharging capacity=5"), false},
		"at 20%":                   {sysfs("AC type=Mains online=0", draining+"capacity=20"), true},
		"at 21%":                   {sysfs(draining+"capacity=21", mouse), false},
		"low, with a full pen":     {sysfs(draining+"capacity=9", "wacom type=Battery scope=Device capacity=100"), true},
		"charging":                 {sysfs("AC type=Mains online=1", "BAT0 type=Battery status=Charging capacity=3", mouse), false},
		"held at a threshold":      {sysfs("BAT0 type=Battery status=Not_charging capacity=15"), false},
		"an empty bay":             {sysfs(draining+"capacity=9", "BAT1 type=Battery present=0"), true},
		"the first of two is flat": {sysfs(draining+"capacity=5", "BAT1 type=Battery status=Unknown capacity=90"), false},
		"the larger of two is flat": {
			sysfs(draining+"capacity=5 energy_full=72000000", "BAT1 type=Battery capacity=50 energy_full=24000000"), true,
		},
		"only energy":    {sysfs(draining + "energy_now=5000000 energy_full=50000000"), true},
		"only charge":    {sysfs(draining + "charge_now=3000000 charge_full=4000000"), false},
		"only a word":    {sysfs(draining + "capacity_level=Critical"), true},
		"no level":       {sysfs(draining + "capacity_level=Unknown"), false},
		"a broken gauge": {sysfs(draining + "capacity=-1 energy_now=0 energy_full=0"), false},
	} {
		if got := lowInSysfs(c.class); got != c.low {
			t.Errorf("%s: low is %v", name, got)
		}
	}
}

func TestNetworkManagerCallsALinkMeteredByChoiceOrByGuess(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("NetworkManager is Linux's")
	}
	dir := t.TempDir()
	t.Setenv("PATH", dir)
	if Read(t.Context()).Metered {
		t.Error("metered with no busctl")
	}
	script := "#!/bin/sh\ncase \"$*\" in *' Get ss org.freedesktop.NetworkManager Metered') eval \"$ANSWER\";; esac\n"
	if err := os.WriteFile(filepath.Join(dir, "busctl"), []byte(script), 0o755); err != nil {
		t.Fatal(err)
	}
	for answer, metered := range map[string]bool{
		"echo v u 0": false, "echo v u 1": true, "echo v u 2": false, "echo v u 3": true, "echo v u 4": false,
		"echo v u 13": false, "echo Call failed >&2; exit 1": false,
	} {
		t.Setenv("ANSWER", answer)
		if got := Read(t.Context()).Metered; got != metered {
			t.Errorf("%s: metered is %v", answer, got)
		}
	}
}

func TestMacBatteryIsLowOnlyWhenItIsDrawnFrom(t *testing.T) {
	const battery, mains = "Now drawing from 'Battery Power'\n", "Now drawing from 'AC Power'\n"
	for text, low := range map[string]bool{
		battery + " -InternalBattery-0 (id=3735651)\t20%; discharging; 0:41 remaining present: true\n":  true,
		battery + " -InternalBattery-0\t4%; discharging; (no estimate)\n\tBattery Warning: Early\n":     true,
		battery + " -InternalBattery-0 (id=3735651)\t100%; discharging; 9:10 remaining present: true\n": false,
		mains + " -InternalBattery-0 (id=3735651)\t4%; charging; 2:05 remaining present: true\n":        false,
		"Now drawing from 'UPS Power'\n -Back-UPS (id=1)\t10%; discharging; present: true\n":            false,
		mains: false,
		"":    false,
	} {
		if got := lowByPmset(text); got != low {
			t.Errorf("%q: low is %v", text, got)
		}
	}
}

func TestWindowsStructuresAreReadAsDocumented(t *testing.T) {
	if unsafe.Sizeof(powerStatus{}) != 12 || unsafe.Sizeof(connectivityHint{}) != 12 {
		t.Fatal("Windows writes 12 bytes to each")
	}
	for written, low := range map[[4]byte]bool{
		{0, 2, 20, 0}:      true,
		{0, 2, 21, 0}:      false,
		{0, 1, 80, 1}:      true,  // battery saver
		{1, 1, 80, 1}:      false, // energy saver, plugged in
		{1, 8 | 4, 3, 0}:   false, // charging
		{1, 128, 255, 0}:   false, // a desktop
		{0, 128, 0, 0}:     false,
		{0, 0, 255, 0}:     false,
		{255, 255, 255, 0}: false,
	} {
		var status powerStatus
		*(*[4]byte)(unsafe.Pointer(&status)) = written
		if got := status.low(); got != low {
			t.Errorf("power %v: low is %v", written, got)
		}
	}
	for written, metered := range map[[12]byte]bool{
		{}: false, {0: 3, 4: 1}: false, {0: 3, 4: 2}: true, {0: 3, 4: 3}: true, {4: 1, 9: 1}: true, {4: 1, 10: 1}: true,
	} {
		var hint connectivityHint
		*(*[12]byte)(unsafe.Pointer(&hint)) = written
		if got := hint.metered(); got != metered {
			t.Errorf("hint %v: metered is %v", written, got)
		}
	}
}
