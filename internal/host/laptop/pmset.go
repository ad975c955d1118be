package laptop

import (
	"regexp"
	"strconv"
	"strings"
)

var internalBattery = regexp.MustCompile(`-InternalBattery-\d.*\s(\d{1,3})%;`)

// lowByPmset reads the output of macOS's `pmset -g batt`.
func lowByPmset(text string) bool {
	match := internalBattery.FindStringSubmatch(text)
	if match == nil || !strings.Contains(text, "drawing from 'Battery Power'") {
		return false
	}
	percent, _ := strconv.Atoi(match[1]) // the pattern admits only digits
	return percent <= lowPercent
}
