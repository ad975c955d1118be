package laptop

import (
	"io/fs"
	"path"
	"strconv"
	"strings"
)

// supply is a folder of /sys/class/power_supply, as in the kernel's Documentation/ABI/testing/sysfs-class-power.
type supply struct {
	class fs.FS
	name  string
}

// lowInSysfs reports whether the computer runs on its batteries, and they are low when taken together.
func lowInSysfs(class fs.FS) bool {
	entries, _ := fs.ReadDir(class, ".") // a machine with no such folder has no battery
	var batteries []supply
	discharging := false
	for _, entry := range entries {
		s := supply{class, entry.Name()}
		// A mouse, a pen or a headset has the scope Device.
		if s.text("type") != "Battery" || s.text("scope") == "Device" || s.text("present") == "0" {
			continue
		}
		batteries = append(batteries, s)
		discharging = discharging || s.text("status") == "Discharging"
	}
	if !discharging {
		return false
	}
	percent, known := combinedPercent(batteries)
	return known && percent <= lowPercent
}

// combinedPercent weighs each battery by its size. A laptop with two empties one before it starts on the other.
func combinedPercent(batteries []supply) (percent float64, known bool) {
	var weighted, sizes, sum float64
	allSized := true
	for _, battery := range batteries {
		level, ok := battery.percent()
		if !ok {
			return 0, false
		}
		size, _ := battery.number("energy_full")
		allSized = allSized && size > 0
		weighted += level * size
		sizes += size
		sum += level
	}
	if allSized {
		return weighted / sizes, true
	}
	return sum / float64(len(batteries)), true
}

// percent tries each of the ways in which a driver may give the level.
func (s supply) percent() (float64, bool) {
	if capacity, ok := s.number("capacity"); ok {
		return capacity, true
	}
	for _, unit := range []string{"energy", "charge"} {
		now, ok := s.number(unit + "_now")
		full, _ := s.number(unit + "_full")
		if ok && full > 0 {
			return 100 * now / full, true
		}
	}
	switch s.text("capacity_level") {
	case "Critical", "Low":
		return 0, true
	}
	return 0, false
}

func (s supply) text(attribute string) string {
	data, _ := fs.ReadFile(s.class, path.Join(s.name, attribute)) // every attribute is optional
	return strings.TrimSpace(string(data))
}

func (s supply) number(attribute string) (float64, bool) {
	n, err := strconv.ParseUint(s.text(attribute), 10, 64)
	return float64(n), err == nil
}
