# To be sourced, in the clone's root: installs Wine, and gives it a Windows of its own in build/.
.ci/packages wine wine64
export WINEPREFIX=$PWD/build/wine WINEDEBUG=-all
# A crash must end the program, not open a debugger; and Wine must offer no downloads.
export WINEDLLOVERRIDES='winedbg.exe,mscoree,mshtml=d'
mkdir -p build
wine winecfg -v win10 &> /dev/null
