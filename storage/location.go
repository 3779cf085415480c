package storage

import (
	"errors"
	"net/url"
	"os"
	"regexp"
	"strings"
)

// A store's location is a file's path, or says how to reach PostgreSQL. The second
// kind may hold a password, so one that is misspelt must not be taken for the first.

var (
	// postgresSettings is libpq's other form, as in "host=db dbname=overrule". Any other setting may come first.
	postgresSettings = regexp.MustCompile(`^\s*(\w+\s*=.*\s)?(host|hostaddr|port|dbname|user|password|passfile|service|sslmode|connect_timeout|application_name|target_session_attrs)\s*=`)
	// withSemicolons is how other drivers part their settings. libpq would take the password for a part of the host's name.
	withSemicolons = regexp.MustCompile(`(?i)^\s*\w+\s*=[^\s']*;(password|pwd)\s*=`)
	// misspeltConnection finds other URLs, user:password@host, and the settings of other drivers.
	misspeltConnection = regexp.MustCompile(`(?i)://|^postgres(ql)?:|^[^/\\:]{2,}:[^\\]*@|(^|[\s;&?])(password|pwd)\s*=`)
)

func isPostgresURL(location string) bool {
	return strings.HasPrefix(location, "postgres://") || strings.HasPrefix(location, "postgresql://")
}

func isPostgres(location string) bool {
	return isPostgresURL(location) || postgresSettings.MatchString(location)
}

func checkLocation(location string) error {
	_, noFile := os.Lstat(location)
	switch {
	case postgresSettings.MatchString(location) && noFile == nil:
		return errors.New("it reads as settings for PostgreSQL, but is also the name of a file here: " +
			"if that is your store, rename it and its " + LogSuffix + " file, and give the new name")
	case (!isPostgres(location) || withSemicolons.MatchString(location)) && misspeltConnection.MatchString(location) && noFile != nil:
		return errors.New(`expected the path of a file, a postgres:// URL, or settings such as "host=db dbname=overrule"`)
	}
	return nil
}

// Name is a store's location as it may be shown: without a password.
func Name(location string) string {
	const withheld = "(not shown, since it may hold a password)"
	if postgresSettings.MatchString(location) {
		return "(PostgreSQL, by its settings)"
	}
	if !misspeltConnection.MatchString(location) {
		return location
	}
	parsed, err := url.Parse(location)
	// A password with a bare / ? or # in it ends up outside the URL's user.
	if err != nil || parsed.Host == "" || (parsed.User == nil && strings.Contains(location, "@")) || strings.ContainsAny(parsed.Path, "@=") {
		return withheld
	}
	parsed.RawQuery = ""
	parsed.Fragment = ""
	return parsed.Redacted()
}
