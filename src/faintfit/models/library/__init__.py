"""The models of XSPEC's own library, which the extra `xspec` installs."""
