package main

import (
	"cmp"
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

const (
	// manyFlags is the number from which help puts flags under headings.
	manyFlags = 20
	helpWidth = 120
)

// sectionTitles names the sections of the settings. Any other goes by its own name.
var sectionTitles = map[string]string{
	"dag": "DAG", "rest": "API", "grpc": "API", "rpc": "JSON-RPC", "tx_index": "JSON-RPC", "kvstore": "App",
	"p2p": "Peer", "blocks": "Block", "statesync": "State sync",
}

func init() { cobra.AddTemplateFunc("flagHelp", flagHelp) }

// setUpHelp makes help readable, and every mistyped word an error with a suggestion.
func setUpHelp(root *cobra.Command) {
	root.SetUsageTemplate(strings.Replace(root.UsageTemplate(),
		"Flags:\n{{.LocalFlags.FlagUsages | trimTrailingWhitespaces}}", "{{flagHelp .}}", 1))
	root.SetFlagErrorFunc(suggestFlag)
	root.SetHelpCommand(newHelpCommand())
	root.InitDefaultHelpCmd()
	walk(root, func(cmd *cobra.Command) {
		if cmd != root && cmd.Args == nil { // cobra's default is to take any
			cmd.Args = cobra.NoArgs
		}
		if cmd == root || !cmd.HasSubCommands() {
			return
		}
		cmd.Args = noSuchCommand
		if !cmd.Runnable() { // or cobra would not look at its arguments
			cmd.RunE = func(cmd *cobra.Command, _ []string) error { return cmd.Help() }
		}
		if cmd.Example == "" {
			for _, sub := range cmd.Commands() {
				first, _, _ := strings.Cut(sub.Example, "\n")
				cmd.Example = strings.TrimPrefix(cmd.Example+"\n"+first, "\n")
			}
		}
	})
}

// newHelpCommand stands in for cobra's, which succeeds on a command that does not exist.
func newHelpCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "help [COMMAND]",
		Short:   "Show the help of a command",
		Example: "  lifefin help start\n  lifefin help dag order",
		Args:    cobra.ArbitraryArgs,
		ValidArgsFunction: func(cmd *cobra.Command, args []string, typed string) (names []string, _ cobra.ShellCompDirective) {
			if topic, _, err := cmd.Root().Find(args); err == nil {
				for _, sub := range topic.Commands() {
					if sub.IsAvailableCommand() && strings.HasPrefix(sub.Name(), typed) {
						names = append(names, cobra.CompletionWithDesc(sub.Name(), sub.Short))
					}
				}
			}
			return names, cobra.ShellCompDirectiveNoFileComp
		},
		RunE: func(cmd *cobra.Command, args []string) error {
			topic, rest, _ := cmd.Root().Find(args) // it fails only by leaving a rest
			if err := noSuchCommand(topic, rest); err != nil {
				return badUsage(err)
			}
			topic.InitDefaultHelpFlag()
			topic.InitDefaultVersionFlag()
			return topic.Help()
		},
	}
}

func noSuchCommand(cmd *cobra.Command, args []string) error {
	if len(args) == 0 {
		return nil
	}
	return fmt.Errorf("unknown command %q for %q%s", args[0], cmd.CommandPath(), suggest(cmd, args[0], ""))
}

func suggestFlag(cmd *cobra.Command, err error) error {
	unknown, ok := errors.AsType[*pflag.NotExistError](err)
	if !ok || unknown.GetSpecifiedShortnames() != "" {
		return err
	}
	// Cobra finds near names only among commands.
	names := new(cobra.Command)
	cmd.Flags().VisitAll(func(f *pflag.Flag) {
		names.AddCommand(&cobra.Command{Use: f.Name, Run: func(*cobra.Command, []string) {}})
	})
	return fmt.Errorf("%w%s", err, suggest(names, unknown.GetSpecifiedName(), "--"))
}

func suggest(among *cobra.Command, typed, prefix string) string {
	among.SuggestionsMinimumDistance = 2
	near := among.SuggestionsFor(typed)
	if len(near) == 0 {
		return ""
	}
	return "; did you mean " + prefix + strings.Join(near, " or "+prefix) + "?"
}

// flagHelp lists a command's flags, by the section of their setting if there are many.
func flagHelp(cmd *cobra.Command) string {
	var flags []*pflag.Flag
	cmd.LocalFlags().VisitAll(func(f *pflag.Flag) {
		if !f.Hidden {
			flags = append(flags, f)
		}
	})
	var titles []string
	sections := make(map[string]*pflag.FlagSet)
	for _, f := range flags {
		title := "Flags"
		if len(flags) >= manyFlags {
			title = sectionOf(f.Name)
		}
		if sections[title] == nil {
			titles, sections[title] = append(titles, title), pflag.NewFlagSet(title, pflag.ContinueOnError)
			sections[title].SortFlags = false
		}
		sections[title].AddFlag(f)
	}
	width := cmp.Or(terminalOf(cmd.OutOrStdout()).width, helpWidth)
	for i, title := range titles {
		titles[i] = title + ":\n" + strings.TrimRight(sections[title].FlagUsagesWrapped(width), " \n")
	}
	return strings.Join(titles, "\n\n")
}

func sectionOf(flag string) string {
	section, _, dotted := strings.Cut(flag, ".")
	switch {
	case dotted:
		return cmp.Or(sectionTitles[section], strings.ToUpper(section[:1])+section[1:]) + " flags"
	case strings.HasSuffix(flag, "_file"), strings.HasSuffix(flag, "_dir"):
		return "Path flags"
	}
	return "Flags"
}
