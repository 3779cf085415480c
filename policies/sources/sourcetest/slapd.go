package sourcetest

import (
	"fmt"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	goldap "github.com/go-ldap/ldap/v3"

	"overrule/policies/citest"
	"overrule/storage/pgtest"
)

// What every Slapd has.
const (
	Base           = "dc=acme,dc=test"
	ReaderDN       = "cn=reader," + Base
	ReaderPassword = "a-reader's-password"
	rootDN         = "cn=root," + Base
)

// Slapd is an OpenLDAP server.
type Slapd struct {
	URL, TLSURL, CAFile string
	t                   testing.TB
}

// StartSlapd starts one with some entries in LDIF, under ou=people and ou=groups. limits are its sizelimit line, which binds the reader.
func StartSlapd(t testing.TB, limits, entries string) *Slapd {
	slapd := need(t, "slapd")
	_, err := os.Stat("/etc/ldap/schema")
	citest.Need(t, err == nil, "OpenLDAP's schemas where Debian has them")
	dir := t.TempDir()
	withCertificate := httptest.NewTLSServer(nil)
	withCertificate.Close()
	certFile, keyFile := certificateOf(t, withCertificate)
	config := Write(t, filepath.Join(dir, "slapd.conf"), fmt.Sprintf(`include /etc/ldap/schema/core.schema
include /etc/ldap/schema/cosine.schema
include /etc/ldap/schema/inetorgperson.schema
include /etc/ldap/schema/nis.schema
modulepath /usr/lib/ldap
moduleload back_mdb
moduleload ppolicy
TLSCertificateFile %s
TLSCertificateKeyFile %s
sizelimit %s
database mdb
maxsize 2000000000
dbnosync
directory %s
suffix %s
rootdn %s
rootpw root
overlay ppolicy
access to * by users read by anonymous auth
`, certFile, keyFile, limits, dir, Base, rootDN))
	load := exec.Command(slapd, "-T", "add", "-q", "-f", config)
	load.Stdin = strings.NewReader(fmt.Sprintf("dn: %[1]s\nobjectClass: domain\n\ndn: ou=people,%[1]s\nobjectClass: organizationalUnit\n\n"+
		"dn: ou=groups,%[1]s\nobjectClass: organizationalUnit\n\ndn: %s\nobjectClass: organizationalRole\nobjectClass: simpleSecurityObject\nuserPassword: %s\n\n%s",
		Base, ReaderDN, ReaderPassword, entries))
	run(t, load)
	address := fmt.Sprintf("127.0.0.1:%d", pgtest.FreePort(t))
	s := &Slapd{URL: fmt.Sprintf("ldap://127.0.0.1:%d", pgtest.FreePort(t)), TLSURL: "ldaps://" + address, CAFile: certFile, t: t}
	daemon(t, exec.Command(slapd, "-d", "0", "-f", config, "-h", s.URL+" "+s.TLSURL), address)
	return s
}

// PersonDN is where Person puts an entry.
func PersonDN(uid string) string { return "uid=" + uid + ",ou=people," + Base }

// GroupDN is PersonDN for a group.
func GroupDN(name string) string { return "cn=" + name + ",ou=groups," + Base }

// Person returns the LDIF of one, with any more lines.
func Person(uid string, more ...string) string {
	lines := append([]string{"objectClass: inetOrgPerson", "uid: " + uid, "cn: " + uid, "sn: Doe"}, more...)
	slices.Sort(lines) // slapadd needs an attribute's values together
	return "dn: " + PersonDN(uid) + "\n" + strings.Join(lines, "\n") + "\n\n"
}

// Group returns the LDIF of one, with its members' DNs.
func Group(name string, members ...string) string {
	return "dn: " + GroupDN(name) + "\nobjectClass: groupOfNames\ncn: " + name + "\nmember: " + strings.Join(members, "\nmember: ") + "\n\n"
}

// Set replaces an attribute of an entry, or removes it if there are no values.
func (s *Slapd) Set(dn, attribute string, values ...string) {
	s.t.Helper()
	connection, err := goldap.DialURL(s.URL)
	must(s.t, err)
	defer connection.Close()
	must(s.t, connection.Bind(rootDN, "root"))
	change := goldap.NewModifyRequest(dn, nil)
	change.Replace(attribute, values)
	must(s.t, connection.Modify(change))
}

// Disable locks an account for good, as an administrator does under OpenLDAP's password policy.
func (s *Slapd) Disable(uid string) { s.Set(PersonDN(uid), "pwdAccountLockedTime", "000001010000Z") }
