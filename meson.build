project(
  'atomdec',
  'c',
  version: '0.1.0',
  license: 'BSD-3-Clause',
  meson_version: '>=1.3.0',
  default_options: ['c_std=c11', 'buildtype=release', 'warning_level=2'],
)

subdir('csrc')

# An archive shows the names that its objects share, and they could clash with a program's own. So
# the objects are joined into one, in which only the public names stay global.
archive = {'link_whole': core_library}
if host_machine.system() == 'linux' and host_machine.cpu_family() in ['x86_64', 'aarch64']
  tool = run_command(cc.cmd_array(), '-print-prog-name=objcopy', check: false).stdout().strip()
  objcopy = find_program(tool, required: false, native: true)
  if objcopy.found()
    joined = custom_target(
      input: core_library,
      output: 'joined.o',
      command: [cc.cmd_array(), '-r', '-nostdlib', '-Wl,--whole-archive', '@INPUT@', '-o@OUTPUT@'],
    )
    sealed = custom_target(
      input: joined,
      output: 'atomdec.o',
      command: [objcopy, '--localize-hidden', '@INPUT@', '@OUTPUT@'],
    )
    archive = {'sources': sealed}
  endif
endif

if get_option('python')
  package_dir = import('python').find_installation(pure: false).get_install_dir() / 'atomdec'
  include_dir = package_dir / 'include'
  library_dir = package_dir / 'lib'
  shared_dir = library_dir
  # A wheel cannot hold the links between versioned names.
  shared_options = {'install_dir': library_dir}
else
  include_dir = get_option('includedir')
  library_dir = get_option('libdir')
  shared_dir = is_windows ? get_option('bindir') : library_dir
  # Releases only add to the interface, so the soname stays.
  shared_options = {'version': meson.project_version(), 'soversion': 0}
endif

if is_windows
  exports = custom_target(
    input: 'csrc/include/atomdec.h',
    output: 'atomdec.def',
    command: [find_program('csrc/packaging/exports.py'), '@INPUT@', '@OUTPUT@'],
  )
  shared_options += {'vs_module_defs': exports}
endif

install_data('csrc/include/atomdec.h', install_dir: include_dir, install_tag: 'devel')
static_atomdec = static_library(
  'atomdec',
  kwargs: archive,
  pic: true,
  install: true,
  install_dir: library_dir,
)
shared_atomdec = shared_library(
  'atomdec',
  kwargs: shared_options,
  link_whole: core_library,
  dependencies: system_libraries,
  install: true,
)
subdir('csrc/packaging')

public_includes = include_directories('csrc/include')
links_statically = get_option('python') or get_option('default_library') == 'static'
atomdec_dep = declare_dependency(
  link_with: links_statically ? static_atomdec : shared_atomdec,
  include_directories: public_includes,
  dependencies: system_libraries,
)

if get_option('python')
  subdir('atomdec')
else
  meson.override_dependency('atomdec', atomdec_dep)
  import('pkgconfig').generate(
    shared_atomdec,
    description: 'Morlet transforms, Gabor pursuit, PARAFAC and Cohen distributions for EEG and MEG',
    libraries: system_libraries,
  )
  if not meson.is_subproject()
    subdir('tests/c')
  endif
endif
