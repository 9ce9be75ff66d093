# The tests watch the allocator through the linker, and so need GNU's or one like it.
wraps = ['-Wl,--wrap=calloc', '-Wl,--wrap=free']
if not is_windows
  wraps += '-Wl,--wrap=pthread_create'
endif
# MinGW's own start-up code calls calloc, so a trial link without the wrappers would fail.
if host_machine.system() not in ['linux', 'windows'] or not cc.has_link_argument('-Wl,--wrap=x')
  subdir_done()
endif

support = declare_dependency(
  link_with: [
    static_library(
      'support',
      files('calls.c', 'source.c', 'support.c'),
      include_directories: public_includes,
      build_by_default: false,
    ),
    static_atomdec,
  ],
  link_args: wraps,
  include_directories: public_includes,
  dependencies: system_libraries,
)

foreach name : ['errors', 'evoked', 'huge', 'morlet', 'parafac', 'pursuit', 'scorer', 'sums', 'threads']
  program = executable(
    f'test_@name@',
    f'test_@name@.c',
    dependencies: support,
    build_by_default: false,
  )
  test(name, program, suite: name, timeout: 600)
endforeach

# The installed libraries hide what only Cython calls, so these link the core itself.
foreach name : ['products', 'responses', 'unexported']
  program = executable(
    f'test_@name@',
    [f'test_@name@.c', 'support.c'],
    link_with: core_library,
    link_args: wraps,
    include_directories: core_includes,
    dependencies: system_libraries,
    build_by_default: false,
  )
  test(name, program, suite: name, timeout: 600)
endforeach

if 'fuzzer-no-link' in ''.join(get_option('c_args'))
  foreach name : ['fuzz', 'fuzz_scorer']
    executable(name, f'@name@.c', dependencies: support, link_args: '-fsanitize=fuzzer')
  endforeach
endif
