package proto

// MaxNewFiles is how many files one CreateFiles makes, which one transaction holds.
const MaxNewFiles = 8

// NewFile is a regular file to be made, under a name that must be free.
type NewFile struct {
	Ref      Ref
	Template Template
	Writer   Writer
}

// CreateFiles makes all of some files or none, and opens them for writing with
// no hold. It is Open for a copy of many small ones.
var CreateFiles = Method[[]NewFile, []OpenReply]{Name: "pfs.createfiles"}
