package main

import (
	"github.com/potluck-cache/potluck/configs"
	"github.com/potluck-cache/potluck/internal/ui/admin"
)

// dataFlag is how a one-shot command finds the running role.
type dataFlag struct {
	Data string `placeholder:"DIR" help:"The running role's data folder. Default: its usual place."`
}

// find returns the role on --data, or else the first of the given roles that is in its usual place.
func (d dataFlag) find(roles ...string) (client *admin.Client, err error) {
	if d.Data != "" {
		return admin.Find(d.Data)
	}
	var first error
	for _, role := range roles {
		dir, err := configs.DefaultDataDir(role)
		if err != nil {
			return nil, err
		}
		if client, err = admin.Find(dir); err == nil {
			return client, nil
		}
		if first == nil {
			first = err
		}
	}
	return nil, first
}
