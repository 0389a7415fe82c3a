package main

import (
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/lifefin/lifefin/consensus/sim"
)

func newCompletionCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "completion bash|zsh|fish|powershell",
		Short: "Print a shell's completion script",
		Long:  "Print the script that completes commands, flags and their values. Bash needs the bash-completion package.",
		Example: `  source <(lifefin completion bash)
  lifefin completion zsh > "${fpath[1]}/_lifefin"
  lifefin completion fish | source
  lifefin completion powershell | Out-String | Invoke-Expression`,
		ValidArgs: []string{"bash", "zsh", "fish", "powershell"},
		Args:      cobra.MatchAll(cobra.ExactArgs(1), cobra.OnlyValidArgs),
	}
	bare := cmd.Flags().Bool("no-descriptions", false, "Complete names without their descriptions")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		root, out := cmd.Root(), cmd.OutOrStdout()
		switch shell := args[0]; {
		case shell == "bash":
			return root.GenBashCompletionV2(out, !*bare)
		case shell == "fish":
			return root.GenFishCompletion(out, !*bare)
		case shell == "zsh" && *bare:
			return root.GenZshCompletionNoDesc(out)
		case shell == "zsh":
			return root.GenZshCompletion(out)
		case *bare:
			return root.GenPowerShellCompletion(out)
		}
		return root.GenPowerShellCompletionWithDesc(out)
	}
	return cmd
}

// flagChoices gives the values to offer, by the flag's name.
func flagChoices() map[string][]string {
	choices := map[string][]string{
		"protocol":         {"mysticeti", "sailfish"},
		"abci":             {"socket", "grpc"},
		"proxy_app":        {"kvstore", "tcp://127.0.0.1:26658"},
		"log_level":        {"debug", "info", "warn", "error", "none"},
		"log_format":       {"plain", "json"},
		"tx_index.indexer": {"kv", "null"},
		"attack":           {"inflation"},
		"coin":             {"keyless", "threshold"},
		"via":              {"grpc", "batch", "commit"},
		"engine":           {"lifefin", "cometbft", "embedded"},
		"app":              {"kvstore", "abci-cli", "cosmos", "none"},
	}
	for _, s := range sim.Scenarios() {
		choices["scenario"] = append(choices["scenario"], cobra.CompletionWithDesc(s.Name, s.Summary))
	}
	return choices
}

// setUpCompletions offers paths only where help names a file or a directory.
func setUpCompletions(root *cobra.Command) {
	root.CompletionOptions.SetDefaultShellCompDirective(cobra.ShellCompDirectiveNoFileComp)
	files := cobra.FixedCompletions(nil, cobra.ShellCompDirectiveDefault)
	directories := cobra.FixedCompletions(nil, cobra.ShellCompDirectiveFilterDirs)
	choices := flagChoices()
	walk(root, func(cmd *cobra.Command) {
		switch {
		case strings.HasSuffix(cmd.Use, " FILE"):
			cmd.ValidArgsFunction = files
		case strings.HasSuffix(cmd.Use, " DIR"):
			cmd.ValidArgsFunction = directories
		}
		cmd.Flags().VisitAll(func(f *pflag.Flag) {
			var complete cobra.CompletionFunc
			switch kind, _ := pflag.UnquoteUsage(f); {
			case choices[f.Name] != nil:
				complete = cobra.FixedCompletions(choices[f.Name], cobra.ShellCompDirectiveNoFileComp)
			case kind == "directory", strings.HasSuffix(f.Name, "_dir"):
				complete = directories
			case kind == "file", kind == "program", strings.HasSuffix(f.Name, "_file"):
				complete = files
			default:
				return
			}
			_ = cmd.RegisterFlagCompletionFunc(f.Name, complete) // a command's own choice stands
		})
	})
}
