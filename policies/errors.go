package policies

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"log/slog"
	"slices"
	"strconv"
	"strings"

	"github.com/agnivade/levenshtein"
)

// Code classifies an Error for programs.
type Code string

// Why a change was refused. The caller can mend these.
const (
	Invalid       Code = "INVALID"
	InvalidRego   Code = "INVALID_REGO"
	NotFound      Code = "NOT_FOUND"
	AlreadyExists Code = "ALREADY_EXISTS"
	StaleRevision Code = "STALE_REVISION"
	InUse         Code = "IN_USE"
	TooLarge      Code = "TOO_LARGE"
	Forbidden     Code = "FORBIDDEN"
	Managed       Code = "MANAGED"
	SourceFailing Code = "SOURCE_FAILING"
	SourceHeld    Code = "SOURCE_HELD"
)

// Why a request was not served at all.
const (
	Unauthenticated Code = "UNAUTHENTICATED"
	Overloaded      Code = "OVERLOADED"
	Unavailable     Code = "UNAVAILABLE"
	TimedOut        Code = "TIMEOUT"
	Internal        Code = "INTERNAL"
)

// Error is a failure that is fit to show to the caller. Any other error
// reaches a client as "internal error".
type Error struct {
	Code     Code
	Message  string
	Field    []string // the path to the offending input
	Location *Location
}

// Errorf returns an Error with a formatted message.
func Errorf(code Code, format string, args ...any) *Error {
	return &Error{Code: code, Message: fmt.Sprintf(format, args...)}
}

func (e *Error) Error() string {
	if e.Location != nil {
		return e.Location.String() + ": " + e.Message
	}
	return e.Message
}

// In places the error under more of the input's path, and returns it.
func (e *Error) In(field ...string) *Error {
	e.Field = append(slices.Clip(field), e.Field...)
	return e
}

// At places the error in a file, and returns it.
func (e *Error) At(location *Location) *Error {
	e.Location = location
	return e
}

// CodeOf returns the code of an Error, and "" for any other error.
func CodeOf(err error) Code {
	if known, ok := errors.AsType[*Error](err); ok {
		return known.Code
	}
	return ""
}

// Public returns what a caller may be told of any error. It logs those that are the server's own trouble.
func Public(err error, logger *slog.Logger) *Error {
	known, isKnown := errors.AsType[*Error](err)
	switch {
	case errors.Is(err, context.Canceled):
		return Errorf(Unavailable, "the request was cancelled")
	case !isKnown && errors.Is(err, context.DeadlineExceeded):
		return Errorf(TimedOut, "the request ran past its deadline (--request-timeout)")
	case !isKnown:
		known = Errorf(Internal, "internal error")
	case known.Code != Unavailable || err.Error() == known.Error():
		return known
	}
	logger.Error("a request failed", "error", err)
	return known
}

// Problem is something that went wrong in an evaluation, or that compiles but
// is probably a mistake.
type Problem struct {
	Code     string
	Message  string
	Location *Location
	Owner    *string // for a warning, the id of the owner that it is about
	// DataPath is where in that owner's data it is, so that a folder can find the file and the line.
	DataPath []string
	// Setting is likewise for a folder's settings file: a key, and a word to look for below it. Empty means the file.
	Setting []string
	// Names is the id of another owner that the message names. Only who may see that one is shown it.
	Names string
	// Quotes is the id of a system or a library whose data the message shows. Only who may read that one is shown it.
	Quotes string
	// CompiledWith are the ids of a system and a stack that failed to compile together. The message may quote either.
	CompiledWith []string
}

// Problemf returns a Problem with a formatted message.
func Problemf(code string, location *Location, format string, args ...any) *Problem {
	return &Problem{Code: code, Message: fmt.Sprintf(format, args...), Location: location}
}

func (p *Problem) String() string {
	if p.Location != nil {
		return p.Location.String() + ": " + p.Message
	}
	return p.Message
}

// Location is a place in a module.
type Location struct {
	File   string // as in a workspace folder: stacks/iam/policy/rules.rego
	Line   int
	Column int
	// EndLine and EndColumn are just past the end. They are set only for a mistake in Rego.
	EndLine, EndColumn int
}

// Start is the place without its end, which is how places are compared.
func (l *Location) Start() Location { return Location{File: l.File, Line: l.Line, Column: l.Column} }

// LastLine is EndLine, or nil.
func (l *Location) LastLine() *int { return positive(l.EndLine) }

// LastColumn is EndColumn, or nil.
func (l *Location) LastColumn() *int { return positive(l.EndColumn) }

func positive(n int) *int {
	if n <= 0 {
		return nil
	}
	return &n
}

// Owner is the id of the owner of the module.
func (l *Location) Owner() string { return l.part(1) }

// IsInStack reports whether that owner is a stack.
func (l *Location) IsInStack() bool { return l.part(0) == Stack.Folder() }

// IsInLibrary reports whether that owner is a library.
func (l *Location) IsInLibrary() bool { return l.part(0) == Library.Folder() }

// Path is the module's path within its owner.
func (l *Location) Path() string { return l.part(2) }

func (l *Location) part(i int) string {
	if parts := strings.SplitN(l.File, "/", 3); len(parts) == 3 {
		return parts[i]
	}
	return l.File
}

func (l *Location) String() string { return fmt.Sprintf("%s:%d:%d", l.File, l.Line, l.Column) }

// Quote quotes a caller's text for a message, cut short if it is long.
func Quote(text string) string {
	const longest = 100
	if len(text) > longest {
		return strconv.Quote(strings.ToValidUTF8(text[:longest], "")) + "…"
	}
	return strconv.Quote(text)
}

// Nearest returns the candidate that is spelt most like word, and how many
// edits away it is. With no candidates it returns "".
func Nearest(word string, candidates iter.Seq[string]) (nearest string, distance int) {
	word = strings.ToLower(word[:min(len(word), maxNameBytes)])
	for candidate := range candidates {
		if d := levenshtein.ComputeDistance(word, strings.ToLower(candidate)); nearest == "" || d < distance {
			nearest = candidate
			distance = d
		}
	}
	return nearest, distance
}

// DidYouMean ends a message with the candidate of which word is a likely
// misspelling. It is "" when there is none.
func DidYouMean(word string, candidates iter.Seq[string]) string {
	nearest, distance := Nearest(word, candidates)
	if nearest == "" || distance > max(2, len(word)/3) {
		return ""
	}
	return fmt.Sprintf("; did you mean %q?", nearest)
}

// The command treats these apart when it has only a part of a workspace, as a team's folder is.
const (
	MatchesNothingCode  = "MATCHES_NOTHING"
	UnusedExceptionCode = "UNUSED_EXCEPTION"
	UnreadRuleCode      = "UNREAD_RULE"
	// NoSuchLibrary starts the message of an InvalidRego error, whose code programs already rely on.
	NoSuchLibrary = "there is no library "
)
