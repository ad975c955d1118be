package main

import (
	"fmt"
	"slices"
	"strings"

	"github.com/alecthomas/kong"

	"github.com/potluck-cache/potluck/internal/host/completion"
)

type completionCommand struct {
	Shell string `arg:"" enum:"bash,zsh,fish,powershell" help:"One of ${enum}."`
}

func (cc *completionCommand) Run(c console) error {
	_, err := fmt.Fprint(c.out, completion.Scripts[cc.Shell])
	return err
}

// completeCommand is what the scripts call. The word being typed comes first, after "=" so that no shell drops an empty one.
type completeCommand struct {
	Words []string `arg:"" passthrough:"all"`
}

func (cc *completeCommand) Run(c console, command *kong.Context) error {
	typing := strings.TrimPrefix(cc.Words[0], "=")
	for _, candidate := range candidates(command.Model.Node, cc.Words[1:], strings.HasPrefix(typing, "-")) {
		if strings.HasPrefix(candidate, typing) {
			fmt.Fprintln(c.out, candidate)
		}
	}
	return nil
}

func candidates(node *kong.Node, before []string, wantsFlag bool) (words []string) {
	var awaitsValue *kong.Flag
	for _, word := range before {
		if awaitsValue != nil {
			awaitsValue = nil
			continue
		}
		for _, flag := range flagsOf(node) {
			if word == "--"+flag.Name && !flag.IsBool() {
				awaitsValue = flag
			}
		}
		if i := slices.IndexFunc(node.Children, func(child *kong.Node) bool { return child.Name == word }); i >= 0 {
			node = node.Children[i]
		}
	}
	switch {
	case awaitsValue != nil:
		words = awaitsValue.EnumSlice()
	case wantsFlag:
		for _, flag := range flagsOf(node) {
			words = append(words, "--"+flag.Name)
		}
	case len(node.Positional) > 0:
		words = node.Positional[0].EnumSlice()
	default:
		for _, child := range node.Children {
			if !child.Hidden {
				words = append(words, child.Name)
			}
		}
	}
	return slices.DeleteFunc(slices.Compact(slices.Sorted(slices.Values(words))), func(word string) bool { return word == "" })
}

func flagsOf(node *kong.Node) []*kong.Flag {
	if node.DefaultCmd != nil {
		node = node.DefaultCmd
	}
	return slices.Concat(node.AllFlags(true)...)
}
