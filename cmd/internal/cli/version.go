package cli

import (
	"runtime"
	"runtime/debug"

	opa "github.com/open-policy-agent/opa/v1/version"
	"github.com/spf13/cobra"
)

// release is set by the linker in a release archive's binary.
var release string

func version() string {
	if release != "" {
		return release
	}
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" && info.Main.Version != "(devel)" {
		return info.Main.Version
	}
	return "development"
}

func (a *app) versionCommand() *cobra.Command {
	return &cobra.Command{
		Use: "version", Short: "Print the version", Example: "  overrule version --json", Args: takes(0, 0),
		RunE: func(*cobra.Command, []string) error {
			if a.asJSON {
				return printJSON(a.out, map[string]string{"version": version(), "opa": opa.Version, "go": runtime.Version()})
			}
			a.out.line("overrule %s (OPA %s, %s)", version(), opa.Version, runtime.Version())
			return nil
		},
	}
}
