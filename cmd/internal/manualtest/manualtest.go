// Package manualtest runs the shell examples of a page of the manual, in order and in one shell, as a reader would paste them.
//
// An example is a block marked sh. Each of its commands must succeed, unless its line ends in "# exits 1". If a block
// marked text follows at once, the output must be that instead, where … stands for anything. A command that keeps
// running, as a server does, gets a terminal of its own. Commands of the go tool are left out: they run these tests.
package manualtest

import (
	"bufio"
	"fmt"
	"io"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"

	"overrule/policies/citest"
	"overrule/storage/pgtest"
)

// Example is one block of commands.
type Example struct {
	Commands string
	Output   string // "" if the page shows none
}

var block = regexp.MustCompile("(?ms)^( *)```sh\n(.*?)^ *```\n(?: *```text\n(.*?)^ *```)?")

// Examples returns those of a page.
func Examples(page string) (examples []Example) {
	goCommand := regexp.MustCompile(`(?m)^go .*\n`)
	for _, match := range block.FindAllStringSubmatch(page, -1) {
		indent := regexp.MustCompile("(?m)^" + match[1])
		commands := goCommand.ReplaceAllString(indent.ReplaceAllString(match[2], ""), "")
		if commands != "" {
			examples = append(examples, Example{commands, indent.ReplaceAllString(match[3], "")})
		}
	}
	return examples
}

// Shell is a reader's terminal, in an empty folder.
type Shell struct {
	Dir string
	// StandIns are pairs of what the page says and what is to be run in its place, such as the address of a test's own server.
	StandIns []string

	t       *testing.T
	address string
	input   io.Writer
	output  *bufio.Reader
}

// functions are what Run turns some lines into.
const functions = `
trap 'kill $(jobs -p) 2>/dev/null; wait' EXIT
trap 'failed=$BASH_COMMAND' ERR
await() { until (: <"/dev/tcp/127.0.0.1/$1") 2>/dev/null; do kill -0 $! || { cat .terminal; return 1; }; sleep 0.05; done; }
`

// NewShell starts one that finds overrule in a folder, or on the PATH if that is "". Its servers listen on loopback, on ports of their own.
func NewShell(t *testing.T, bin string) *Shell {
	t.Helper()
	for _, tool := range []string{"bash", "curl", "openssl"} {
		_, err := exec.LookPath(tool)
		citest.Need(t, err == nil, tool+" on the PATH")
	}
	s := &Shell{t: t, Dir: t.TempDir(), address: fmt.Sprint("127.0.0.1:", pgtest.FreePort(t))}
	s.StandIns = []string{"127.0.0.1:8080", s.address, " :8080", " " + s.address, " :8443", " " + s.address, "127.0.0.1:8181", fmt.Sprint("127.0.0.1:", pgtest.FreePort(t))}
	bash := exec.Command("bash", "--norc")
	bash.Dir = s.Dir
	bash.Env = append(os.Environ(), "TMPDIR="+s.Dir, "OVERRULE_LISTEN="+s.address, "OVERRULE_SERVER="+s.address, "OVERRULE_LOG_LEVEL=error", "OVERRULE_EVAL_TIMEOUT=30s")
	if bin != "" {
		bash.Env = append(bash.Env, "PATH="+bin+string(os.PathListSeparator)+os.Getenv("PATH"))
	}
	input, _ := bash.StdinPipe() // these fail only once it has started
	output, _ := bash.StdoutPipe()
	bash.Stderr = bash.Stdout
	if err := bash.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		_ = input.Close()
		_ = bash.Wait() // its status is that of the last server that it stopped
	})
	s.input = input
	s.output = bufio.NewReader(output)
	fmt.Fprint(input, functions)
	return s
}

var (
	keepsRunning = regexp.MustCompile(`(?m)^(\w+=\S+ )*(overrule serve|opa run)\b[^&\n]*$`)
	givenPort    = regexp.MustCompile(`--(?:listen|addr) 127\.0\.0\.1:(\d+)`)
	exitsOne     = regexp.MustCompile(`(?m) +# exits 1$`)
)

// run returns what some commands print, and the last of them that failed.
func (s *Shell) run(commands string) (output, failed string) {
	s.t.Helper()
	const end = "end of the example: "
	commands = exitsOne.ReplaceAllString(strings.NewReplacer(s.StandIns...).Replace(commands), " && status=0 || status=$$?; test $$status = 1")
	commands = keepsRunning.ReplaceAllStringFunc(commands, func(line string) string {
		return fmt.Sprintf("%s >.terminal 2>&1 &\nawait %s", line, givenPort.FindStringSubmatch(line + " --listen " + s.address)[1])
	})
	fmt.Fprintf(s.input, "failed=\n{\n%s\n} </dev/null\necho \"%s${failed%%%%$'\\n'*}\"\n", commands, end)
	for {
		line, err := s.output.ReadString('\n')
		if err != nil {
			s.t.Fatalf("the shell ended at\n%s\nafter printing\n%s", commands, output+line)
		}
		printed, command, isEnd := strings.Cut(line, end)
		output += printed
		if isEnd {
			return output, strings.TrimSpace(command)
		}
	}
}

// Must runs commands that have to succeed.
func (s *Shell) Must(commands string) {
	s.t.Helper()
	if output, failed := s.run(commands); failed != "" {
		s.t.Fatalf("this failed: %s\n%s", failed, output)
	}
}

// varying is what differs from run to run: a time, and the id of a decision or of a proposal.
var varying = regexp.MustCompile(`\d{4}-\d\d-\d\d \d\d:\d\d:\d\dZ|[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}|proposal:\w{10}`)

// Run runs an example. An id in its output stands, in later examples, for the one that was really printed.
func (s *Shell) Run(example Example) {
	s.t.Helper()
	if example.Output == "" {
		s.Must(example.Commands)
		return
	}
	output, _ := s.run(example.Commands)
	pattern := regexp.QuoteMeta(varying.ReplaceAllString(strings.TrimSpace(example.Output), "\x00"))
	pattern = strings.NewReplacer("\n…\n", "\n(?:.*\n)?", "\n…", "(?:\n.*)?", "…", ".*", "\x00", "("+varying.String()+")").Replace(pattern)
	match := regexp.MustCompile("(?s)^" + pattern + "$").FindStringSubmatch(strings.TrimSpace(output))
	if match == nil {
		s.t.Fatalf("%s\nprints\n%s\nand the manual shows\n%s", example.Commands, output, example.Output)
	}
	for i, shown := range varying.FindAllString(example.Output, -1) {
		s.StandIns = append(s.StandIns, shown, match[i+1])
	}
}
