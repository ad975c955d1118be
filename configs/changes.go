package configs

import (
	"fmt"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"time"
)

// secretKeys hold passwords or invites.
var secretKeys = []string{"join", "upstream-proxy"}

// Change is a setting that differs from its default, as it was understood.
type Change struct {
	Key   string `json:"key"`
	Value string `json:"value"`
}

// Changes lists what a role's settings change, with secrets hidden.
func Changes[Role any](settings Role) []Change {
	now := reflect.ValueOf(settings)
	defaults := reflect.ValueOf(Default[Role]())
	changes := []Change{}
	for _, field := range reflect.VisibleFields(now.Type()) {
		key, _, _ := strings.Cut(field.Tag.Get("toml"), ",")
		value := now.FieldByIndex(field.Index)
		if key == "" || key == "-" || reflect.DeepEqual(value.Interface(), defaults.FieldByIndex(field.Index).Interface()) {
			continue
		}
		if slices.Contains(secretKeys, key) {
			changes = append(changes, Change{key, "(set)"})
		} else {
			changes = append(changes, Change{key, formatValue(value)})
		}
	}
	return changes
}

func formatValue(value reflect.Value) string {
	switch typed := value.Interface().(type) {
	case Rate:
		return typed.Bits() + "/s"
	case Duration:
		return time.Duration(typed).String()
	case Network:
		return netip.Prefix(typed).String()
	case fmt.Stringer:
		return typed.String()
	}
	switch value.Kind() {
	case reflect.Struct:
		return formatValue(value.Field(0)) // a table goes by its name or host
	case reflect.Slice:
		var items []string
		for _, item := range value.Seq2() {
			items = append(items, formatValue(item))
		}
		return strings.Join(items, ", ")
	}
	return fmt.Sprint(value)
}
